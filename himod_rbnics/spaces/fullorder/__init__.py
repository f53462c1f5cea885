"""Plain dolfinx on a curved mesh. It shares no assembly or pull-back with HiMod, to check it."""
