! The first leg of M_nu for AUTO-07p, with nu = NDIM - 1, PAR(1) = Omega and PAR(2) = Q.
SUBROUTINE FUNC(NDIM, U, ICP, PAR, IJAC, F, DFDU, DFDP)
  IMPLICIT NONE
  INTEGER, INTENT(IN) :: NDIM, ICP(*), IJAC
  DOUBLE PRECISION, INTENT(IN) :: U(NDIM), PAR(*)
  DOUBLE PRECISION, INTENT(OUT) :: F(NDIM)
  DOUBLE PRECISION, INTENT(INOUT) :: DFDU(NDIM, *), DFDP(NDIM, *)
  DOUBLE PRECISION :: mu, square, w, delta, offset, along, across, z

  mu = PAR(1) / (2 * PAR(2))
  square = PAR(1)**2 - mu**2
  w = MAX(SQRT(ABS(square)), 1D-100)
  delta = 1 - SUM(U(2:NDIM))
  offset = (U(1) + 1) * EXP(-mu * delta)
  IF (square > 0) THEN
    along = 2 - offset * COS(w * delta)
    across = offset * SIN(w * delta)
    z = ATAN2(across, along) / w
  ELSE
    along = 2 - offset * COSH(w * delta)
    across = offset * SINH(w * delta)
    z = ATANH(across / along) / w
  END IF
  F(1) = EXP(-mu * z) * SQRT(along**2 + SIGN(across**2, square)) - 1
  F(2) = delta + z
  F(3:NDIM) = U(2:NDIM - 1)
END SUBROUTINE FUNC
