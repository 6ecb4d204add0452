"""How Python becomes machine code here. All that reaches below Numba's documented interface is in this folder.

cache          compiled code on disk
haste          ways to compile sooner
beside         compiling on another core
routines       the pieces that kernels are put together from
rules          users' functions, and the code that is generated around them
temporaries    a rule's temporary arrays, on the stack
substitutes    a quicker exp and a more lenient dot, for rules
"""
