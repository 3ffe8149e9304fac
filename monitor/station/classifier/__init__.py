"""The neural network that gives the probability of a P or an S onset.

`features.py` computes the network's inputs, `model.py` runs it, `peaks.py` finds the peaks of its
output, and `picker.py` does all three for every sensor.

The network gives its outputs for each hop of 0.04 s. It advances two hops at a time, which is
called a step. Each hop is classified three times, as more data arrives, and each of these
classifications is called a look. The early look has 0.4 s of data after the hop, the first look 0.8
s, and the second look 2.4 s. A later look is slower but more reliable.
"""
