\ A joinery's plan for one week. Tables and shelves each need a jig, which is hired.
Maximize
 profit: 45 chairs + 170 tables + 95 shelves + 60 stools
         - 400 table_jig - 250 shelf_jig
Subject To
 timber:  3 chairs + 12 tables + 8 shelves + 2 stools <= 600
 hours:   2 chairs + 5 tables + 2.5 shelves + 3.5 stools <= 280
 sets:    chairs - 4 tables >= 0
 jig_t:   tables - 40 table_jig <= 0
 jig_s:   shelves - 60 shelf_jig <= 0
 orders:  stools + shelves >= 25
Bounds
 chairs <= 150
 tables <= 40
 shelves <= 60
 stools <= 50
General
 chairs tables shelves stools
Binary
 table_jig shelf_jig
End
