"""Other programs that play the days. To add one, write a class that follows `protocol.py`.

If it moves vehicles along routes that they are given, `day_to_day.py` has the rest.
"""
