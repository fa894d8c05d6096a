"""Other programs that play the days. To add one, write a class that follows `protocol.py`."""
