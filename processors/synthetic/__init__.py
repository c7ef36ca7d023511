"""The synthetic channel: a sum of window channels that surface errors cannot bias (Lu 2017)."""
