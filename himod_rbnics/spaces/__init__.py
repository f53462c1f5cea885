"""The two discretizations, HiMod and a full mesh. Neither imports the other."""
