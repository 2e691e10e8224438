"""Before the first solve: the state, the device, the sector and the starting contexts."""
