"""One file a chip, with the datasheet's names. Nothing here knows of the appliance."""
