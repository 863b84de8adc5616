"""The fast solver: one compiled interior-point method for AC, SOC and DC, whose every result is checked."""
