"""The state folder: the SQLite store, its migrations, and who owns it."""
