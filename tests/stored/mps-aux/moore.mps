NAME moore
ROWS
 N cost
 L a
 L b
 L c
 G d
COLUMNS
 first 'MARKER' 'INTORG'
 x cost -1 a -25
 x b 1 c 2
 x d 2
 y cost -10 a 20
 y b 2 c -1
 y d 10
 last 'MARKER' 'INTEND'
RHS
 rhs a 30 b 10
 rhs c 15 d 15
BOUNDS
 UP bound x 10
 UP bound y 5
ENDATA
