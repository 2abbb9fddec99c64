"""Who is paged about what, and the outbox that holds each message until it is taken."""
