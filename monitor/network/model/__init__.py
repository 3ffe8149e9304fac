"""The likelihoods by which the network stage compares explanations of the stations' data.

`envelope` gives the motion that a source causes, and `sources` sums it over the known sources.
From those follow the likelihoods of onsets and silence (`onsets`) and of amplitudes (`motions`,
`size`, `shaking`). `wavefronts` has the explanations that compete with a local source.

Likelihood ratios and costs are natural logarithms. A level is log10 of an acceleration in m/s².
"""
