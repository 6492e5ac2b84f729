/* libfuse's low-level interface, at the one version that all of the frontend uses. */
#pragma once

#define FUSE_USE_VERSION 35
#include <fuse_lowlevel.h>
