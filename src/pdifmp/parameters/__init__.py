"""One model at many values of its parameters: what fitting and sensitivity analysis share."""
