"""Pictures and files of trees. Each tube is meshed on its own, and cut where it enters another."""
