"""What can be said of a control loop without flying it in turbulence: its stability and its margins."""
