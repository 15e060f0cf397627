"""The one-page report of `bayesmort run`, and the figures and sentences that it is made of."""
