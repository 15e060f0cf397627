"""A book of lives: its members, their mortality, their cash flows, and the valuation with its result."""
