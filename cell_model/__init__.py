"""What the planner, the controller and the simulated cell share."""
