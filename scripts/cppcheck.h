/* cppcheck reads no system headers. This is what it must know of them to follow the code. */
#pragma once

typedef unsigned char uuid_t[16];

#define cds_list_for_each_entry(at, list, link) while (((at) = next_entry(list)))
#define cds_list_for_each_entry_reverse(at, list, link) while (((at) = next_entry(list)))
#define cds_list_for_each_entry_safe(at, after, list, link) while (((at) = next_entry(list)))
