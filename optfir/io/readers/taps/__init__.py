"""Each format of taps gives columns or named arrays, and `selection` finds the taps among them."""
