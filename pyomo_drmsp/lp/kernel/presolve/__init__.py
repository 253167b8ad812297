"""Makes a stage's LP smaller, once, and turns each answer to the smaller LP back into one to the stage's.

`reductions` finds what can go, working on `costs` and on `matrix`, and `remainder` writes down what is left.
`presolved` calls both, and `restoring` takes the way back.
The certificate reads the restored answer and the stage's own LP, so no bound rests on anything here.
"""
