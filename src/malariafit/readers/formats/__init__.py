"""Files that other systems export, turned into tables."""
