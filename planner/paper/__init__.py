"""The method of Chung, Lee and Yim (2000): annealing over random keys."""
