# A burger for one, in grams: `burgerctl sample --brief serving`. The limits and the groups are model-labelled.
with: [bun, "@patty"]
without: [tortilla, dough]
total: 300
step: [1, "@spice=0.5", garlic=1, liquid smoke=0.5]
groups:
  fruit: [apple, cranberry, mango, orange, pineapple]
  dressing: [barbecue sauce, dressing, guacamole, ketchup, mayonnaise, pesto, ranch sauce, relish, salsa, sauce,
    steak sauce, teriyaki sauce, beer, broth, cream, milk, sour cream, wine, yogurt]
  binder: [breadcrumb, bulgur, cracker, egg, noodle, oat, pasta, quinoa, rice, wheat germ, almond, peanut,
    sunflower seed, walnut]
  spoonful: [brown sugar, butter, chip, cornflour, flour, hoisin sauce, honey, lemon, lime, mustard, oil,
    sesame seed, soy sauce, sugar, tahini, vinegar, worcestershire sauce]
  pungent: [chili, chipotle chili, garlic, horseradish, hot sauce, jalapeno]
  herb: [basil, chive, cilantro, dill, mint, parsley]
  pinch: [allspice, cayenne pepper, chili flake, cinnamon, liquid smoke, nutmeg, sage]
# Each member is absent, or within the range. Of two groups, the smaller one decides.
vary:
  - bun=40..120
  - salt=0..3
  - pepper=0..2
  - bacon=0,10..50
  - bouillon=0..3
  - yeast=0..3
  - "@patty=0,20..200"
  - "@vegetable=0,5..100"
  - "@cheese=0,5..60"
  - "@fruit=0,5..80"
  - "@dressing=0,3..40"
  - "@binder=0,3..40"
  - "@spoonful=0..15"
  - "@pungent=0..10"
  - "@herb=0..10"
  - "@spice=0..3"
  - "@pinch=0..1"
where:
  # Legumes are weighed dry, and swell to two and a half times that.
  - 80 <= @patty + 1.5 * (bean + chickpea + lentil) <= 200
  - count(@patty) <= 2
  - "@cheese <= 60"
  - count(@cheese) <= 2
  - count() >= 5
  - sodium <= 1800
