"""What runs by itself: the scheduler, the worker pool and the push to the robot."""
