"""What the scripts and the tests share: data sets, simulated noise and files, rival methods, and measures."""
