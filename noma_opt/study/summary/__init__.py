"""Line rows up problem by problem, and average them."""
