"""From measurements to models. Each step withstands a few bad measurements."""
