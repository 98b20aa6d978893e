"""What the sensors with one converter input a site share: a divider at the electrode, then fixed filters."""
