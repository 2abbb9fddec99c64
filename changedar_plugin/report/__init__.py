"""The HTML report: events, the network and readings in, one page out."""
