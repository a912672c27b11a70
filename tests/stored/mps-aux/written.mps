* The leader maximises. Its objective is negated here, for readers that only minimise.
NAME          Pineda_and_Morales_(2019) FREE
ROWS
 N  OBJ
 L  follower.cover
COLUMNS
    x         OBJ       -1
    x         follower.cover  1
    follower.y  OBJ       -1
    follower.y  follower.cover  -0.01
RHS
    RHS       follower.cover  1
BOUNDS
 UP BOUND     x         2
ENDATA
