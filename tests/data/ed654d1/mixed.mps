NAME model
ROWS
 N obj
 G row_0
 G row_1
 L row_1_2
COLUMNS
 MARKER 'MARKER' 'INTORG'
 open obj 5
 open row_0 4
 MARKER 'MARKER' 'INTEND'
 flow obj 2
 flow row_0 -1
 flow row_1 1
 flow row_1_2 1
 MARKER 'MARKER' 'INTORG'
 vans obj -3
 vans row_1 2
 vans row_1_2 2
 MARKER 'MARKER' 'INTEND'
RHS
 RHS obj -4
 RHS row_1 2.5
 RHS row_1_2 9
BOUNDS
 UP BND open 1
 UP BND flow 6
 UP BND vans 3
ENDATA
