// Preloaded into each rank, it records the CPU time spent outside MPI between one collective and the next, PETSc's
// included. Only what lies between MPI_Pcontrol(1) and MPI_Pcontrol(0) counts. The times go to $PATH_FOLDER/RANK.
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static int is_on, depth;
static double left, worked;
static FILE *record;

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

static int spans_all(MPI_Comm comm) {
    int size = 0, all;
    if (comm != MPI_COMM_NULL) PMPI_Comm_size(comm, &size);
    PMPI_Comm_size(MPI_COMM_WORLD, &all);
    return size == all;
}

static void enter(MPI_Comm comm) {
    if (!is_on || depth++) return;
    worked += now() - left;
    if (spans_all(comm)) {
        fwrite(&worked, sizeof worked, 1, record);
        worked = 0;
    }
}

static int leave(int status) {
    if (is_on && !--depth) left = now();
    return status;
}

int MPI_Pcontrol(const int level, ...) {
    if (!record) {
        char path[4096];
        int rank;
        PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
        snprintf(path, sizeof path, "%s/%d", getenv("PATH_FOLDER"), rank);
        if (!(record = fopen(path, "wb"))) abort();
    }
    if (is_on) worked += now() - left;
    is_on = level, left = now();
    return MPI_SUCCESS;
}

#define WRAP(name, comm, parameters, arguments) \
    int MPI_##name parameters { enter(comm); return leave(PMPI_##name arguments); }
typedef const void *In;
typedef MPI_Datatype Type;
typedef const int *Ints;

WRAP(Barrier, c, (MPI_Comm c), (c))
WRAP(Ibarrier, c, (MPI_Comm c, MPI_Request *q), (c, q))
WRAP(Bcast, c, (void *b, int n, Type t, int r, MPI_Comm c), (b, n, t, r, c))
WRAP(Allreduce, c, (In a, void *b, int n, Type t, MPI_Op o, MPI_Comm c), (a, b, n, t, o, c))
WRAP(Iallreduce, c, (In a, void *b, int n, Type t, MPI_Op o, MPI_Comm c, MPI_Request *q), (a, b, n, t, o, c, q))
WRAP(Scan, c, (In a, void *b, int n, Type t, MPI_Op o, MPI_Comm c), (a, b, n, t, o, c))
WRAP(Reduce, c, (In a, void *b, int n, Type t, MPI_Op o, int r, MPI_Comm c), (a, b, n, t, o, r, c))
WRAP(Allgather, c, (In a, int n, Type t, void *b, int m, Type u, MPI_Comm c), (a, n, t, b, m, u, c))
WRAP(Alltoall, c, (In a, int n, Type t, void *b, int m, Type u, MPI_Comm c), (a, n, t, b, m, u, c))
WRAP(Gather, c, (In a, int n, Type t, void *b, int m, Type u, int r, MPI_Comm c), (a, n, t, b, m, u, r, c))
WRAP(Allgatherv, c, (In a, int n, Type t, void *b, Ints m, Ints e, Type u, MPI_Comm c), (a, n, t, b, m, e, u, c))
WRAP(Alltoallv, c, (In a, Ints n, Ints d, Type t, void *b, Ints m, Ints e, Type u, MPI_Comm c), (a, n, d, t, b, m, e, u, c))

// These only wait for neighbours.
WRAP(Wait, MPI_COMM_NULL, (MPI_Request *q, MPI_Status *s), (q, s))
WRAP(Waitall, MPI_COMM_NULL, (int n, MPI_Request *q, MPI_Status *s), (n, q, s))
WRAP(Waitany, MPI_COMM_NULL, (int n, MPI_Request *q, int *i, MPI_Status *s), (n, q, i, s))
WRAP(Test, MPI_COMM_NULL, (MPI_Request *q, int *f, MPI_Status *s), (q, f, s))
WRAP(Testall, MPI_COMM_NULL, (int n, MPI_Request *q, int *f, MPI_Status *s), (n, q, f, s))
WRAP(Probe, MPI_COMM_NULL, (int r, int g, MPI_Comm c, MPI_Status *s), (r, g, c, s))
WRAP(Iprobe, MPI_COMM_NULL, (int r, int g, MPI_Comm c, int *f, MPI_Status *s), (r, g, c, f, s))
WRAP(Recv, MPI_COMM_NULL, (void *b, int n, Type t, int r, int g, MPI_Comm c, MPI_Status *s), (b, n, t, r, g, c, s))
WRAP(Send, MPI_COMM_NULL, (In a, int n, Type t, int r, int g, MPI_Comm c), (a, n, t, r, g, c))
WRAP(Comm_dup, MPI_COMM_NULL, (MPI_Comm c, MPI_Comm *d), (c, d))
