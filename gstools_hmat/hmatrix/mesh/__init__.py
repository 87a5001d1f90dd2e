"""Products of a kernel with weights in the plane, by fast Fourier transforms on a mesh.

The multipole method sums plainly across a kink, which costs n^1.5 for n points. On a mesh
a kink only limits the spacing. The kernel's cusp at 0 would need a far finer one, so it is
rounded off, and the short kernel that remains is left to the multipole method. This is the
smooth particle-mesh Ewald method of Essmann, Perera, Berkowitz, Darden, Lee and Pedersen
(1995), Journal of Chemical Physics 103, 8577-8593.

``stencils.pyx`` passes between points and nodes, ``convolution.py`` sums between nodes, and
``spacing.py`` chooses the mesh from its measured errors.
"""
