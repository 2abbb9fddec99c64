"""The steps that an offer's hypotheses predict, for given amounts of their freedoms."""

import numpy as np

from ..arrays import Floats
from .hypothesis import Offer
from .rest import student

LEAST_REVERSAL = 2**-7  # the chance that a current flows against the model, however sure that is


class Prediction:
    """Arrays are hypotheses × sensors. Each shift is split into its parts along and across the
    meter's phasor, since a magnitude answers to them differently.

    `variance` leaves out the model's relative error, and `reach` is the square of what that is
    relative to.
    """

    def __init__(self, offer: Offer, shape: tuple[int, int]) -> None:
        self._sign, self._bearings = -1 if offer.backwards else 1, offer.bearings
        self._noise, turn = np.broadcast_to(1 + np.square(offer.slack), shape), np.ones(shape[1])
        if bearings := offer.bearings:
            self._is_magnitude, self._size = bearings.is_magnitude, np.abs(bearings.phasor)
            turn = np.where(bearings.is_magnitude, np.exp(-1j * np.angle(bearings.phasor)), 1)
        freedoms = np.zeros((1, 1, 0)) if offer.freedoms is None else offer.freedoms
        freedoms = np.broadcast_to(np.moveaxis(freedoms, 2, 0), (freedoms.shape[2], *shape)) * turn
        shift = np.broadcast_to(offer.shift, shape) * turn
        self._shift = shift.real.copy(), shift.imag.copy()
        self.freedoms = np.ascontiguousarray(freedoms.real)
        self._across = np.ascontiguousarray(freedoms.imag)
        self.room = (self.freedoms**2 + self._across**2).sum(axis=0)
        self.size_after: Floats = np.ones(shape)  # of the phasors
        self.move(np.zeros((shape[0], 0)))

    def move(self, amounts: Floats) -> None:
        along, across = self._shift
        for number in range(amounts.shape[1]):
            along = along + self.freedoms[number] * amounts[:, number, None]
            across = across + self._across[number] * amounts[:, number, None]
        self._change, self.reach = (along, across), along**2 + across**2
        if not (bearings := self._bearings):
            self.steps, self.variance = self._sign * along, self._noise
            return
        self.size_after = np.sqrt((self._size + along) ** 2 + across**2) + 1e-100
        self.steps = self._sign * np.where(self._is_magnitude, self.size_after - self._size, along)
        astray = (across**2 + along**2 * (bearings.doubt**2 / 2)) * (
            self._size * bearings.doubt / self.size_after
        ) ** 2
        astray = np.minimum(astray, np.minimum(self.reach, self._size**2))
        self.variance = self._noise + astray + bearings.mismatch**2 * self.reach

    def slopes(self) -> Floats:
        """Of the steps, by each amount."""
        if not self._bearings:
            return self._sign * self.freedoms
        along, across = self._change
        scale = self._sign / self.size_after * self._is_magnitude
        forwards = (self._size + along) * scale + self._sign * ~self._is_magnitude
        return np.asarray(self.freedoms * forwards + self._across * (across * scale))

    def density(self, step: Floats, variance: Floats) -> Floats:
        scale = np.sqrt(variance)
        density = student(step - self.steps, scale)
        if not (bearings := self._bearings):
            return density
        # A current may be flowing the other way.
        along, across = self._change
        contrary = self._sign * (np.sqrt((self._size - along) ** 2 + across**2) - self._size)
        chance = np.exp(-0.125 / np.maximum(bearings.doubt, 0.01) ** 2) / 2
        chance = np.maximum(chance, LEAST_REVERSAL) * (bearings.doubt > 0)
        return np.asarray(density * (1 - chance) + chance * student(step - contrary, scale))
