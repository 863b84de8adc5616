"""What the formats of other projects share: the way in, through a spool, and the way out.

Others use every module.
"""
