"""What all regressions share: formulas, designs, and the tests that follow a fit."""
