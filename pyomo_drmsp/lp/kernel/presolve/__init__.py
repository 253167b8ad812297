"""Makes a stage's LP smaller, once, and turns each answer to the smaller LP back into one to the stage's.

`prospect` says whether to try, and `reductions` finds what can go, with the arithmetic in `costs`.
`layout` writes down what is left and the way back, and `restoring` takes that way in compiled code.
The certificate reads the restored answer and the stage's own LP, so no bound rests on anything here.
"""
