/* Reading the records of branches and views into the table, which refuses any that conflict. */
#pragma once

struct cowfs;

/* The table must be empty. -EUCLEAN says what is wrong. */
int views_load(struct cowfs *fs);
