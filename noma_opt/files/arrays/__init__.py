"""Files of named arrays: MATLAB, Octave, NumPy and HDF5."""
