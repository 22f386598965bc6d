Minimize
 obj: +5 open +2 flow -3 vans +4
Subject To
 row_0: +4 open -1 flow >= 0
 row_1: +1 flow +2 vans >= 2.5
 row_1_2: +1 flow +2 vans <= 9
Bounds
 0 <= flow <= 6
 0 <= vans <= 3
General
 vans
Binary
 open
End
