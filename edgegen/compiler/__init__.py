"""From a chain of stages and some real signal to C: optimise, calibrate, lower, plan, render."""
