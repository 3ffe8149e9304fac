"""The station and network stages combined with their policies.

`onsetd run` and `onsetd replay` drive the same two pipelines. The pipelines read no clock: the
caller passes in the current time.
"""
