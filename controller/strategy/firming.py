"""The default strategy: the firming planner that measures best."""

from controller.strategy.cardo_miota import CardoMiota

Firming = CardoMiota
