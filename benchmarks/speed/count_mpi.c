/* Count what one rank sends and receives through MPI, whether lmpvisco, LAMMPS or PETSc calls it.
 *
 * Load it with LD_PRELOAD. Each function here adds to the counts, and then calls MPI's own through
 * the profiling interface. For a collective call, the bytes are those that this rank passes in and
 * gets back. The messages into which MPI divides such a call are not seen.
 */
#include <mpi.h>

double counted_bytes, counted_collectives, counted_messages;

static double bytes(int count, MPI_Datatype type) {
    int size = 0;
    if (count > 0 && type != MPI_DATATYPE_NULL) PMPI_Type_size(type, &size);
    return (double)count * size;
}

static int size_of(MPI_Comm comm) {
    int size;
    PMPI_Comm_size(comm, &size);
    return size;
}

/* Return the number of ranks on the root of a collective call, and zero on the other ranks. */
static int on_root(int root, MPI_Comm comm) {
    int rank;
    PMPI_Comm_rank(comm, &rank);
    return rank == root ? size_of(comm) : 0;
}

static int sum(const int *counts, int length) {
    int total = 0;
    for (int i = 0; i < length; i++) total += counts[i];
    return total;
}

static void collective(MPI_Comm comm, double moved) {
    if (size_of(comm) > 1) counted_collectives++, counted_bytes += moved;
}

static void sent(double moved) { counted_messages++, counted_bytes += moved; }

static void received(MPI_Status *status, MPI_Status *copy) {
    int count;
    PMPI_Get_count(status, MPI_BYTE, &count);
    counted_bytes += count;
    if (copy != MPI_STATUS_IGNORE) *copy = *status;
}

/* PETSc sets a message up once, and then starts it many times. */
#define MOST_PERSISTENT 4096
static struct { MPI_Request request; double moved; int is_sent; } persistent[MOST_PERSISTENT];

static int place_of(MPI_Request request) {
    int i = 0;
    while (persistent[i].request && persistent[i].request != request)
        if (++i == MOST_PERSISTENT) PMPI_Abort(MPI_COMM_WORLD, 1);
    return i;
}

static int set_up(int error, MPI_Request *request, double moved, int is_sent) {
    int i = place_of(*request);
    persistent[i].request = *request, persistent[i].moved = moved, persistent[i].is_sent = is_sent;
    return error;
}

static void started(int count, MPI_Request *requests) {
    for (int k = 0; k < count; k++) {
        int i = place_of(requests[k]);
        counted_bytes += persistent[i].moved, counted_messages += persistent[i].is_sent;
    }
}

/* Short names for the parameters that most functions share. */
#define IN const void *in
#define OUT void *out
#define DATA int n, MPI_Datatype t
#define MORE int m, MPI_Datatype u
#define LISTED const int ms[], const int starts[], MPI_Datatype u
#define PEER int peer, int tag, MPI_Comm c
#define COMM MPI_Comm c
#define REQUEST MPI_Request *r

#define COUNT(name, parameters, arguments, counting) \
    int MPI_##name parameters { counting; return PMPI_##name arguments; }
#define COLLECTIVE(name, parameters, arguments, moved) \
    COUNT(name, parameters, arguments, collective(c, moved))
#define RECEIVE(name, parameters, arguments, counting) \
    int MPI_##name parameters { \
        MPI_Status own; \
        int error = PMPI_##name arguments; \
        counting; \
        received(&own, s); \
        return error; \
    }

COUNT(Send, (IN, DATA, PEER), (in, n, t, peer, tag, c), sent(bytes(n, t)))
COUNT(Ssend, (IN, DATA, PEER), (in, n, t, peer, tag, c), sent(bytes(n, t)))
COUNT(Rsend, (IN, DATA, PEER), (in, n, t, peer, tag, c), sent(bytes(n, t)))
COUNT(Isend, (IN, DATA, PEER, REQUEST), (in, n, t, peer, tag, c, r), sent(bytes(n, t)))
COUNT(Issend, (IN, DATA, PEER, REQUEST), (in, n, t, peer, tag, c, r), sent(bytes(n, t)))
/* This counts the size of the buffer, which is at least that of the message. */
COUNT(Irecv, (OUT, DATA, PEER, REQUEST), (out, n, t, peer, tag, c, r), counted_bytes += bytes(n, t))

int MPI_Send_init(IN, DATA, PEER, REQUEST) {
    return set_up(PMPI_Send_init(in, n, t, peer, tag, c, r), r, bytes(n, t), 1);
}
int MPI_Recv_init(OUT, DATA, PEER, REQUEST) {
    return set_up(PMPI_Recv_init(out, n, t, peer, tag, c, r), r, bytes(n, t), 0);
}
COUNT(Start, (REQUEST), (r), started(1, r))
COUNT(Startall, (int n, REQUEST), (n, r), started(n, r))

RECEIVE(Recv, (OUT, DATA, PEER, MPI_Status *s), (out, n, t, peer, tag, c, &own), )
RECEIVE(Mrecv, (OUT, DATA, MPI_Message *message, MPI_Status *s), (out, n, t, message, &own), )
RECEIVE(Sendrecv, (IN, DATA, int to, int label, OUT, MORE, PEER, MPI_Status *s),
        (in, n, t, to, label, out, m, u, peer, tag, c, &own), sent(bytes(n, t)))
RECEIVE(Sendrecv_replace, (OUT, DATA, int to, int label, PEER, MPI_Status *s),
        (out, n, t, to, label, peer, tag, c, &own), sent(bytes(n, t)))

COLLECTIVE(Barrier, (COMM), (c), 0)
COLLECTIVE(Ibarrier, (COMM, REQUEST), (c, r), 0)
COLLECTIVE(Comm_dup, (COMM, MPI_Comm *made), (c, made), 0)
COLLECTIVE(Comm_split, (COMM, int colour, int key, MPI_Comm *made), (c, colour, key, made),
           8 * size_of(c))
COLLECTIVE(Bcast, (OUT, DATA, int root, COMM), (out, n, t, root, c), bytes(n, t))
COLLECTIVE(Reduce, (IN, OUT, DATA, MPI_Op op, int root, COMM), (in, out, n, t, op, root, c),
           2 * bytes(n, t))
COLLECTIVE(Allreduce, (IN, OUT, DATA, MPI_Op op, COMM), (in, out, n, t, op, c), 2 * bytes(n, t))
COLLECTIVE(Iallreduce, (IN, OUT, DATA, MPI_Op op, COMM, REQUEST), (in, out, n, t, op, c, r),
           2 * bytes(n, t))
COLLECTIVE(Scan, (IN, OUT, DATA, MPI_Op op, COMM), (in, out, n, t, op, c), 2 * bytes(n, t))
COLLECTIVE(Exscan, (IN, OUT, DATA, MPI_Op op, COMM), (in, out, n, t, op, c), 2 * bytes(n, t))
COLLECTIVE(Reduce_scatter_block, (IN, OUT, DATA, MPI_Op op, COMM), (in, out, n, t, op, c),
           (1 + size_of(c)) * bytes(n, t))
COLLECTIVE(Reduce_scatter, (IN, OUT, const int ms[], MPI_Datatype u, MPI_Op op, COMM),
           (in, out, ms, u, op, c), bytes(sum(ms, size_of(c)), u))
COLLECTIVE(Allgather, (IN, DATA, OUT, MORE, COMM), (in, n, t, out, m, u, c),
           bytes(n, t) + size_of(c) * bytes(m, u))
COLLECTIVE(Allgatherv, (IN, DATA, OUT, LISTED, COMM), (in, n, t, out, ms, starts, u, c),
           bytes(n, t) + bytes(sum(ms, size_of(c)), u))
COLLECTIVE(Gather, (IN, DATA, OUT, MORE, int root, COMM), (in, n, t, out, m, u, root, c),
           bytes(n, t) + bytes(on_root(root, c) * m, u))
COLLECTIVE(Gatherv, (IN, DATA, OUT, LISTED, int root, COMM),
           (in, n, t, out, ms, starts, u, root, c),
           bytes(n, t) + bytes(sum(ms, on_root(root, c)), u))
COLLECTIVE(Alltoall, (IN, DATA, OUT, MORE, COMM), (in, n, t, out, m, u, c),
           size_of(c) * (bytes(n, t) + bytes(m, u)))
COLLECTIVE(Alltoallv, (IN, const int ns[], const int from[], MPI_Datatype t, OUT, LISTED, COMM),
           (in, ns, from, t, out, ms, starts, u, c),
           bytes(sum(ns, size_of(c)), t) + bytes(sum(ms, size_of(c)), u))
