"""`place`: where the next sensors should go, with its algorithm and its page."""
