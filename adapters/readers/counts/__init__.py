"""Reading counts of boardings, and matching them to a feed.

Agencies publish counts in every shape, and the danger is a silent multiple: three seasons, added
up, give three times the riders. So every column that tells the rows of one stop and line apart must
be accounted for. `table` runs the steps, and `matching` then puts the rows on the feed.
"""
