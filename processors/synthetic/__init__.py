"""The synthetic channel: a sum of window channels that surface errors cannot bias (Lu 2017).

The pixel is the last axis of every array here. A line has thousands of pixels and a few channels,
and loops vectorise only along the last. They are in single precision, but for the weights.
"""
