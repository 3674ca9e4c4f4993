"""What every other folder uses: errors, arrays, files, random streams, compiling and threads."""
