"""The observer `ekf`: an extended Kalman filter on any model that is a `Digester`."""
