"""Real OPC UA and Modbus servers on loopback, which show the simulated PLCs to any client."""
