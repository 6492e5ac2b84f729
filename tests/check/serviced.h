/* A patient that uses every data service. */
#pragma once

#include "tests/check/patient.h"

/*
 * The subvolume /data, under quotas and with the snapshots "old" and "new", has files that are
 * compressed, deduplicated, defragmented and overwritten in place, and a thick volume. /copy shares
 * the chunks of one. Leaves it open.
 */
void patient_start_serviced(void);
