! Calls UMAT as a Fortran solver does. Reads NSTATV, a step count and total strains (11, 22, 33, 12);
! prints stress, DDSDDE(1,4) and DDSDDE(4,1) after each step.
program caller
  implicit none
  integer :: nstatv, steps, step, one = 1, three = 3, four = 4, jstep(4) = 1
  double precision :: stress(4) = 0, ddsdde(4, 4), stran(4) = 0, total(4), dstran(4), pnewdt, unused(9) = 0
  double precision, allocatable :: statev(:)
  character(len=80) :: cmname = 'SURROGATE'

  read (*, *) nstatv, steps
  allocate (statev(nstatv))
  statev = 0
  do step = 1, steps
    read (*, *) total
    dstran = total - stran
    pnewdt = 1d36
    call umat(stress, statev, ddsdde, unused, unused, unused, unused, unused, unused, unused, stran, dstran, &
              unused, unused, unused, unused, unused, unused, cmname, three, one, four, nstatv, unused, one, &
              unused, unused, pnewdt, unused, unused, unused, one, one, one, one, jstep, step)
    stran = total
    write (*, '(6es25.16)') stress, ddsdde(1, 4), ddsdde(4, 1)
  end do
end program caller
