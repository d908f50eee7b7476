"""The hidden states behind a noisy signal."""
